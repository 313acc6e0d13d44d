site_name: icfid
site_description: Survival curves with honest confidence intervals from interval-censored data
docs_dir: ..
site_dir: ../../build/site
exclude_docs: /site/
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [pages.py]
# Punctuation ends a word too, so that a method, or a term in brackets, is found by its own name.
plugins: [{ search: { separator: '[\s\-.,:;?()]+' } }]
extra_css: [tables.css]
theme:
  name: material
  font: false
  features: [content.code.copy, search.highlight]
markdown_extensions: [tables, def_list, pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true } }]
# pages.py adds the home page, from the README, and a page for each public call under "Reference".
nav:
  - Start: [Home: index.md, which-method.md, guide.md, input.md, coming-from.md]
  - Tasks:
      [intervals.md, cox.md, progression-free.md, trials.md, competing-risks.md, illness-death.md,
       parametric.md, delays.md, npmle.md, large-data.md]
  - Evidence: [validation.md, speed.md, method.md, likelihood.md]
  - Reference: [reference.md, glossary.md, upgrading.md, contributing.md]
