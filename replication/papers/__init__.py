"""One module a paper: its window and conventions, and `obtain()`, a result for each published row."""

PAPERS = ("kim2020", "jeong2020", "choi2020", "shin2021", "kim2021")
NAMES = dict(zip(PAPERS, ("Kim, Seo and Yeom", "Jeong et al.", "Choi et al.", "Shin", "W. Kim"), strict=True))
