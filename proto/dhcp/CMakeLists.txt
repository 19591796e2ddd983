weft_library(weft_dhcp *.c)
target_link_libraries(weft_dhcp PUBLIC weft_common)
