format: jb-book
root: book/intro
parts:
  - caption: The replications
    chapters:
      - file: book/data
      - file: book/kim2020
      - file: book/jeong2020
      - file: book/choi2020
      - file: book/shin2021
      - file: book/kim2021
  - caption: Across the papers
    chapters:
      - file: book/synthesis
      - file: book/scorecard
      - file: book/errata
  - caption: Use the methods
    chapters:
      - file: book/own-data
      - file: book/truth
      - file: book/api
      - file: book/references
