format: jb-book
root: book/intro
parts:
  - caption: Background
    chapters:
      - file: book/primer
      - file: book/data
  - caption: The replications
    chapters:
      - file: book/kim2020
      - file: book/jeong2020
      - file: book/choi2020
      - file: book/shin2021
      - file: book/kim2021
  - caption: Across the papers
    chapters:
      - file: book/synthesis
      - file: book/countries
      - file: book/scorecard
      - file: book/errata
      - file: book/referee
  - caption: Use the methods
    chapters:
      - file: book/own-data
      - file: book/truth
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/glossary
      - file: book/references
