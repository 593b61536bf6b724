# A domain of its own, since the native backend binds Workers too.
add_extension(_tracking NB_DOMAIN tracking
  module.cpp
  ${PROJECT_SOURCE_DIR}/cpu_fallback/native/workers.cpp
)
