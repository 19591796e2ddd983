file(GLOB sources CONFIGURE_DEPENDS *.c)
weft_program(ransim ${sources})
target_link_libraries(ransim PRIVATE weft_api weft_gtpu)
