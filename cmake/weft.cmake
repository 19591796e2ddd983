# Adds a source folder. Its objects go under obj/, which leaves the names `smfctl` and `upfd`
# at the top of the build tree free for the programs.
function(weft_folder folder)
  add_subdirectory(${folder} ${PROJECT_BINARY_DIR}/obj/${folder})
endfunction()

# A program that users run: built at the top of the build tree, and installed as a component.
function(weft_program name)
  add_executable(${name} ${ARGN})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
  install(TARGETS ${name} COMPONENT ${name})
endfunction()

# A static library of every .c file that matches the patterns.
function(weft_library name)
  file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
  add_library(${name} STATIC ${sources})
endfunction()

# Adds every folder that matches the pattern and has a CMakeLists.txt.
function(weft_folders pattern)
  file(GLOB lists RELATIVE ${PROJECT_SOURCE_DIR} CONFIGURE_DEPENDS
       ${PROJECT_SOURCE_DIR}/${pattern}/CMakeLists.txt)
  foreach(list IN LISTS lists)
    cmake_path(GET list PARENT_PATH folder)
    add_subdirectory(${PROJECT_SOURCE_DIR}/${folder} ${PROJECT_BINARY_DIR}/obj/${folder})
  endforeach()
endfunction()
