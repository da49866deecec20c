"""What `make demo` runs: a real network, then a synthetic one with a Wald test."""

from p15models import P15Model, datasets

monks = P15Model.from_formula("edge ~ same(group)", datasets.load_sampson()).fit()
print(monks.summary(title="Who likes whom among Sampson's monks"), end="\n\n")

firm = P15Model.from_formula("out ~ age; in ~ tenure; recip ~ same_office", datasets.make_firm()).fit()
print(firm.summary(title="Who asks whom for advice in a synthetic firm"), end="\n\n")

hypothesis = "out.age = 0, in.tenure = 0"
test = firm.wald_test(hypothesis)
print(f"Wald test of {hypothesis}: chi2({test.df_denom:.0f}) = {test.statistic:.1f}, p = {test.pvalue:.2g}")
