import { afterAll } from 'vitest';
import { Postgres, postgresBin } from '../../scripts/harness/postgres.ts';

/** Where none is installed, it says what is skipped. */
export function hasPostgres(skipped) {
  if (!postgresBin && process.env.CI) throw new Error('CI needs Postgres (initdb and postgres) installed.');
  if (!postgresBin) console.warn(`Skipped: ${skipped}. Install Postgres, so that initdb is on PATH.`);
  return postgresBin !== undefined;
}

/** A Postgres for the tests of one file, if one is installed. */
export async function sharedPostgres(skipped) {
  if (!hasPostgres(skipped)) return undefined;
  const postgres = await Postgres.start();
  afterAll(() => postgres.remove());
  return postgres;
}
