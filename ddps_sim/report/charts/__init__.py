"""Each chart is worked out once, here. The terminal, Matplotlib and the page only draw it."""
