name: CPU image

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  image:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Build
        run: docker build --file docker/Dockerfile --tag qjax .
      - name: Check that the default user is not root
        run: test "$(docker run --rm --entrypoint id qjax -u)" = 1000
      - name: Design a controller in a mounted folder
        run: |
          mkdir out
          qjax() { docker run --rm --user "$(id -u):$(id -g)" --volume "$PWD/out:/runs" qjax "$@"; }
          qjax example atom-cavity-h2
          qjax solve atom-cavity-h2.json --out atom
          qjax verify atom
          test -s out/atom/report.html
