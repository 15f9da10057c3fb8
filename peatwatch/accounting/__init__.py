"""From hectares to tonnes, by the IPCC 2014 and 2019 methods."""
