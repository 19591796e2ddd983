weft_unit(enrich weft_enrich)
