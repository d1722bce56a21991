site_name: planner
site_description: Optimal-control path planning by probability-one homotopy, on CasADi
site_dir: out/site
use_directory_urls: false  # so that the pages can be read straight from the folder
strict: true

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the pages fetch nothing from other hosts
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette: {primary: blue grey, accent: blue}

extra_css: [style.css]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # read the source, and run none of it
            docstring_style: google
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Guides:
      - Planning from Python: planning.md
      - Waypoints, zones and traffic: driving.md
      - Three dimensions: space.md
      - Robot arms: arms.md
      - Arms from a URDF: urdf.md
      - Commands and pictures: commands.md
      - Pictures in space, and pages: pictures.md
      - Your own model: own-model.md
      - Model predictive control: mpc.md
      - Exporting to C: export.md
      - When a solve fails: failures.md
      - Comparing planners: comparing.md
      - Optimal control: optimal-control.md
      - The engine: engine.md
      - Large sparse programs: interior-point.md
      - Solution paths: solution-paths.md
      - Solution maps: solution-maps.md
      - Polynomials: polynomials.md
  - Reference:
      - File formats: formats.md
      - Python API:
          - What is public: api/index.md
          - Scenarios: api/scenarios.md
          - Planning and control: api/planning.md
          - Files and pictures: api/files.md
          - The engine: api/engine.md
          - Comparisons: api/comparisons.md
      - Glossary: glossary.md
      - Bibliography: bibliography.md
  - Background:
      - The method: method.md
      - Its assumptions: assumptions.md
      - The verifier: verifier.md
      - Benchmarks: benchmarks.md
      - The public sets: data.md
  - Development:
      - Architecture: architecture.md
      - Native code: native.md
