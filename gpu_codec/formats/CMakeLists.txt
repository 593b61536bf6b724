add_extension(_obj
  module.cpp
)
