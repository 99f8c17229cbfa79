# A LAVA test definition, for a root file system that has Node and tunecheck. Not run against a live service.
metadata:
  format: Lava-Test Test Definition 1.0
  name: tunecheck
  description: The kernel does what its tunables promise
run:
  steps:
    # The signals carry the verdict. A step that fails would end the definition before they are sent.
    - tunecheck run all --target local --allow-disruptive --out results >/dev/null || true
    - tunecheck report results --format lava || true
