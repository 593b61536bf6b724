cmake_minimum_required(VERSION 3.18)
project(gpu_codec LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(GPU_CODEC_SANITIZE "" CACHE STRING "Sanitizers to build with, as -fsanitize takes them")

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# Builds an extension module and installs it in the package whose folder calls this.
function(add_extension name)
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS ${ARGN})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(${name} PRIVATE Threads::Threads)
  if(MSVC)
    target_compile_options(${name} PRIVATE /W3 /WX /fp:precise)
  else()
    # A fused multiply-add would round positions differently from the other backends.
    target_compile_options(${name} PRIVATE -Wall -Wextra -Werror -ffp-contract=off)
  endif()
  if(GPU_CODEC_SANITIZE)
    target_compile_options(${name} PRIVATE -O1 -g1 -fsanitize=${GPU_CODEC_SANITIZE} -fno-sanitize-recover=all)
    target_link_options(${name} PRIVATE -fsanitize=${GPU_CODEC_SANITIZE})
  endif()
  file(RELATIVE_PATH package ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  install(TARGETS ${name} LIBRARY DESTINATION ${package})
endfunction()

add_subdirectory(cpu_fallback/native)
add_subdirectory(gpu_codec/entropy)
add_subdirectory(gpu_codec/formats)
add_subdirectory(gpu_codec/convert/tracking)
