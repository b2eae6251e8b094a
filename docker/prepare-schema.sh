#!/bin/sh
# Creates Temporal's two databases, or migrates them to this image's version. Every step can be repeated.
# The tool reads the server and the login from the SQL_* variables.
set -eu

prepare() {
  database=$1
  migrations=/etc/temporal/schema/postgresql/v12/$2/versioned
  temporal-sql-tool --db "$database" create
  temporal-sql-tool --db "$database" setup-schema -v 0.0
  temporal-sql-tool --db "$database" update-schema -d "$migrations"
}

prepare temporal temporal
prepare temporal_visibility visibility
