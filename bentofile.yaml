# `bentoml build` packs the source and the contents of models/. See docs/deployment.md.
service: eigenmap_service.bento:Eigenmap
include:
  - /core/
  - /service/
  - /training/
  - /models/
  - /pyproject.toml
  - /README.md
  - /LICENSE
exclude:
  - __pycache__/
  - .draft-*/
