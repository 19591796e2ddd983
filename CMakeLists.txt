cmake_minimum_required(VERSION 3.25)
project(weft VERSION 0.1.0 LANGUAGES C)

option(WEFT_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(WEFT_TESTS "Build the unit tests and benchmarks" ON)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

add_compile_definitions(_GNU_SOURCE)
add_compile_options(-Wall -Wextra -Werror -Wshadow -Wstrict-prototypes -Wmissing-prototypes)
include_directories(${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR}/generated)
if(WEFT_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

include(GNUInstallDirs)
include(cmake/weft.cmake)
find_package(PkgConfig REQUIRED)
pkg_check_modules(EVENT REQUIRED IMPORTED_TARGET libevent)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

weft_folder(common)
weft_folder(proto)
weft_folder(proto/api)
weft_folder(deploy/ransim)
weft_folder(ipam)
if(WEFT_TESTS)
  enable_testing()
  weft_folder(tests/unit)
endif()

install(FILES LICENSE DESTINATION ${CMAKE_INSTALL_DOCDIR})
