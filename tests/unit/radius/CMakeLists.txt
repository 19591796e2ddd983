weft_unit(radius weft_radius)
