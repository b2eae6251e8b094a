import { FORMAT } from '../../store/migrations.ts';
import { type Finding, ok, problem } from './finding.ts';

/** It writes nothing. */
export async function checkPostgres(url: string): Promise<Finding> {
  const { describePostgres, PostgresLink } = await import('../../store/postgres-link.ts');
  const place = `Postgres at ${describePostgres(url)}`;
  const link = await PostgresLink.open(url, () => {});
  try {
    const client = await link.connect();
    const first = async (sql: string) => (await client.query<Record<string, unknown>>(sql, [])).rows[0] ?? {};
    try {
      const { made } = await first("select to_regclass('formats') is not null as made");
      if (!made) return ok(`${place}, still empty. The first start makes the tables.`);
      const { format } = await first('select max(version) as format from formats');
      return Number(format) > FORMAT ? problem(`${place} was written by a newer evercrew. Upgrade.`) : ok(place);
    } finally {
      client.release();
    }
  } finally {
    await link.end();
  }
}
