packages:
  - packages/*
  - apps/*
  - tooling

# Every dependency works without its install script.
ignoredBuiltDependencies:
  - esbuild
  - core-js
  # Its script downloads libtensorflow. The tests only read its source.
  - "@tensorflow/tfjs-node-gpu"
