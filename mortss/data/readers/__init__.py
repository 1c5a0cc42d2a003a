"""From files and tables to arrays by population, year and age. Nothing here knows the container, Mortality."""
