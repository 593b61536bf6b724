add_extension(_native
  buffer.cpp
  color.cpp
  module.cpp
  motion.cpp
  raht.cpp
  texture.cpp
  tree.cpp
  voxelize.cpp
  workers.cpp
  raht_avx2.cpp  # last: see its first lines
)
if(NOT MSVC AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES arm64)
  set_source_files_properties(raht_avx2.cpp PROPERTIES COMPILE_OPTIONS "-mavx2;-mbmi;-mbmi2;-mpopcnt")
endif()
