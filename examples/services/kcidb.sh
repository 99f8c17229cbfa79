#!/bin/sh
# Tests a kernel and submits the results to KCIDB. Not run against a live service.
# Usage: kcidb.sh IMAGE ORIGIN BUILD_ID. kcidb-submit comes with KernelCI's kcidb, and KCIDB_REST holds its address.
tunecheck run all --kernel "$1" --out results
verdict=$?
tunecheck report results --format kcidb --origin "$2" --build-id "$3" >kcidb.json
[ -s kcidb.json ] && kcidb-submit <kcidb.json || exit 3
exit "$verdict"
