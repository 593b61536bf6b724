add_extension(_entropy
  module.cpp
)
