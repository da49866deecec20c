"""Draw the README's figure. Run it from the root of the clone."""

from p15models import P15Model, datasets

res = P15Model.from_formula("out ~ age; in ~ tenure; recip ~ same_office", datasets.make_firm()).fit()
res.plot_coefs(standardize=True).savefig("docs/figures/firm_coefficients.png", dpi=130)
