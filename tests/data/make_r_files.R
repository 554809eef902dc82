# Writes the R files of the tests, from made-up data. Run it in this folder, with haven installed.
latin <- iconv("Côte", "UTF-8", "latin1")
unmarked <- rawToChar(as.raw(c(0x53, 0xfc, 0x64)))
kinds <- tibble::tibble(
  id = 4:1,
  double = c(1.5, NA, NaN, -2),
  integer = c(1L, NA, 3L, -4L),
  logical = c(TRUE, NA, FALSE, TRUE),
  text = c("Łódź", NA, latin, unmarked),
  deferred = as.character(c(7L, NA, 9L, 10L)),
  sorted = sort(c(3, 1, 2, 4)),
  factor = factor(c("low", "high", NA, "low"), c("low", "middle", "high")),
  labelled = haven::labelled(c(2, 1, haven::tagged_na("a"), 2), c(Yes = 1, No = 2, Refused = haven::tagged_na("a"))),
  lettered = haven::labelled(c("f", "m", NA, "f"), c(Female = "f", Male = "m")),
  declared = haven::labelled_spss(c(10, 99, -8, 20), c(Unknown = 99), na_values = 99, na_range = c(-9, -1)),
  date = as.Date(c("2020-02-29", NA, "1950-01-01", "1970-01-01")),
  moment = as.POSIXct(c("2020-07-01 12:30:00", NA, "2020-01-01 00:00:00", "1960-01-01 08:00:00"), tz = "Europe/Paris"),
  time = hms::hms(c(0, NA, 3661, 86399)),
  # As bit64 stores 2^53 + 1, NA, 1 and 2.
  long = structure(readBin(as.raw(c(1, 0, 0, 0, 0, 0, 32, 0, rep(0, 7), 128, 1, rep(0, 7), 2, rep(0, 7))), "double", 4,
                           endian = "little"), class = "integer64"),
  matrix = cbind(a = 1:4, b = c(5L, NA, 7L, 8L))
)
saveRDS(kinds, "kinds.rds")

people <- data.frame(id = c(1L, 2L, 3L), home = c(20, 10, 20))
homes <- data.frame(home = c(10, 20), rent = c(500, 750))
homes$rooms <- list(1:2, 1:3)
double <- function(x) 2 * x
save(people, double, homes, file = "several.rda", compress = "xz")
save(double, people, file = "one.RData", version = 2, ascii = TRUE)
saveRDS(matrix(1:4, 2), "matrix.rds", compress = "bzip2")
