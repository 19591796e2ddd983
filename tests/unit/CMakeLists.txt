pkg_check_modules(CUNIT REQUIRED IMPORTED_TARGET cunit)

# weft_unit(NAME LIBRARY...): one CUnit program from the files tests/unit/NAME/*.c.
function(weft_unit name)
  file(GLOB sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/${name}/*.c)
  add_executable(unit_${name} ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/unit.c ${sources})
  target_link_libraries(unit_${name} PRIVATE PkgConfig::CUNIT weft_common ${ARGN})
  add_test(NAME ${name} COMMAND unit_${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR})
endfunction()

weft_unit(common)
weft_unit(api weft_api)
weft_unit(ipam weft_ipam)
weft_unit(pfcp weft_pfcp)
weft_unit(smf weft_smf)
weft_folders(tests/unit/*)
