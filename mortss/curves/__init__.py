"""How a year's few factors give its death rates by age. One file per curve."""
