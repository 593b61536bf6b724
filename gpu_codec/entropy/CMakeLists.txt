add_extension(_entropy
  connectivity.cpp
  connectivity_binding.cpp
  mesh_gluing.cpp
  module.cpp
)
