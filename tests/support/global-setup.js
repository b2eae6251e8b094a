import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findTemporalBinary } from '../../dist/src/runtime/embedded/index.js';
import { postgresBin, useTemplate } from '../../scripts/harness/postgres.ts';

/** Downloads Temporal, if need be, before any test's clock is running. */
export default async function setup({ provide }) {
  const { EVERCREW_TEMPORAL_BIN: bin, EVERCREW_TEMPORAL_SOURCE: source } = process.env;
  provide('temporalBin', await findTemporalBinary({ bin, source: source || 'auto', onProgress: console.error }));

  // The test files that need the installed package share this folder. See installed.js.
  const installDir = mkdtempSync(join(tmpdir(), 'evercrew-install-'));
  provide('installDir', installDir);
  const folders = postgresBin ? [installDir, useTemplate()] : [installDir];
  return () => {
    for (const folder of folders) rmSync(folder, { recursive: true, force: true });
  };
}
