weft_unit(dhcp weft_dhcp)
