# Writes the panel of PanelFileTests as R's packages save it.
panel <- data.frame(
  person = c("Zoë", "Zoë", "Zoë", "b", "b"),
  period = c(1L, 2L, 3L, 1L, 2L),
  age = c(0, 1, 2, 3, 0),
  choice = factor(c("keep", "keep", "renew", "renew", "keep")),
  bill = c(0.25, NA, 1234.5, -1.5, 0.75)
)
foreign::write.dta(panel, "110.dta")
haven::write_dta(panel, "113.dta", version = 8)
haven::write_dta(panel, "115.dta", version = 12)
