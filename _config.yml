title: COVID-19 in South Korea, replicated
author: The covid-korea-replication contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", "_build", "book/executed", "notebooks"]

# The extension below runs the chapters, as it can tell when the package or the data has changed.
execute:
  execute_notebooks: "off"

latex:
  use_jupyterbook_latex: false

bibtex_bibfiles: [book/references.bib]

sphinx:
  config:
    # Jupyter Book's defaults, less those for live kernels and PDFs, which add a broken script and numbering.
    extensions:
      - jupyter_book
      - myst_nb
      - sphinx_book_theme
      - sphinx_comments
      - sphinx_copybutton
      - sphinx_external_toc
      - sphinxcontrib.bibtex
      - sphinx-mathjax-offline
      - sphinx.ext.autodoc
      - sphinx.ext.napoleon
      - replication.site.extension
    # That extension hands each page over as a notebook.
    nb_custom_formats:
      .md: [nbformat.reads, {as_version: 4}]
    html_css_files: [book.css]
    html_js_files: [book.js]
    html_static_path: [book/_static]
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
      home_page_in_toc: true
    html_copy_source: false
    myst_ref_domains: [std]  # a paper's key names both its chapter and its citation
    bibtex_reference_style: author_year
    numfig: false  # figures go under the papers' own numbers
    default_role: code
    autodoc_mock_imports: [numba, scipy, statsmodels]  # slow to import, and not needed for docstrings
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_ivar: true
    nb_render_markdown_format: myst
    nb_code_prompt_show: Show code
    nb_code_prompt_hide: Hide code
