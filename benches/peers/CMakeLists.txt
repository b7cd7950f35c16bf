cmake_minimum_required(VERSION 3.18)
set(CMAKE_BUILD_TYPE Release CACHE STRING "Kind of build")

find_package(deal.II 9.4 REQUIRED)
deal_ii_initialize_cached_variables()
project(hpadapt_peers C CXX)

find_path(CHOLMOD_HEADERS cholmod.h PATH_SUFFIXES suitesparse REQUIRED)
find_library(CHOLMOD_LIBRARY cholmod REQUIRED)

add_executable(dealii_adaptive dealii_adaptive.cc)
deal_ii_setup_target(dealii_adaptive RELEASE)
target_include_directories(dealii_adaptive SYSTEM PRIVATE ${CHOLMOD_HEADERS})
target_link_libraries(dealii_adaptive ${CHOLMOD_LIBRARY})
target_compile_options(dealii_adaptive PRIVATE -O3 -g0)
