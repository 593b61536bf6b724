add_extension(_entropy
  connectivity.cpp
  connectivity_binding.cpp
  mesh_gluing.cpp
  module.cpp
  occupancy.cpp
  occupancy_binding.cpp
)
