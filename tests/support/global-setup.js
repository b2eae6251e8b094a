import { findTemporalBinary } from '../../dist/src/runtime/embedded/index.js';

/** Downloads Temporal, if need be, before any test's clock is running. */
export default async function setup({ provide }) {
  const { EVERCREW_TEMPORAL_BIN: bin, EVERCREW_TEMPORAL_SOURCE: source } = process.env;
  provide('temporalBin', await findTemporalBinary({ bin, source: source || 'auto', onProgress: console.error }));
}
