# Writes the panel of make_panels.py as R saves it. Run it in this folder.

clean <- read.csv("panel.csv")
dated <- transform(clean, period = seq(as.Date("1974-12-01"), by = "month", length.out = 26)[period + 1])

write.csv(transform(dated, replaced = replaced == 1), gzfile("panels/r.csv.gz"))
write.table(dated, "panels/r_table.txt")
write.csv2(reshape(clean, direction = "wide", idvar = "bus", timevar = "period"), "panels/wide_r.csv", row.names = FALSE)

labelled <- transform(clean, kind = factor("diesel"))
foreign::write.dta(labelled, "panels/r_foreign_110.dta")
foreign::write.dta(labelled, "panels/r_foreign_108.dta", version = 6)
foreign::write.dta(dated, "panels/r_foreign_dates.dta")
haven::write_dta(dated, "panels/r_haven.dta")
readstata13::save.dta13(dated, "panels/r_120.dta", version = 120)
readstata13::save.dta13(dated, "panels/r_121.dta", version = 121)

nanoparquet::write_parquet(dated, "panels/r.parquet")
openxlsx::write.xlsx(dated, "panels/r_openxlsx.xlsx")
writexl::write_xlsx(dated, "panels/r_writexl.xlsx")
saveRDS(clean[1:2, ], "panel.rds")
