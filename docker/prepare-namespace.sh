#!/bin/sh
# Creates TEMPORAL_NAMESPACE on the server at TEMPORAL_ADDRESS, and ends once it can be used.
# A namespace that exists is left as it is.
set -eu
: "${TEMPORAL_ADDRESS:?}" "${TEMPORAL_NAMESPACE:?}"

call() {
  temporal "$@" --namespace "$TEMPORAL_NAMESPACE" --command-timeout 10s
}

# The server opens its port before it can serve, and learns of a new namespace a few seconds late.
is_ready() {
  call operator namespace describe || call operator namespace create --retention 720h || return
  call workflow count
}

attempts=0
until output=$(is_ready 2>&1); do
  attempts=$((attempts + 1))
  if [ "$attempts" -ge "${MAX_ATTEMPTS:-60}" ]; then
    printf 'Could not prepare namespace %s at %s:\n%s\n' "$TEMPORAL_NAMESPACE" "$TEMPORAL_ADDRESS" "$output" >&2
    exit 1
  fi
  sleep 1
done
echo "Namespace $TEMPORAL_NAMESPACE is ready."
