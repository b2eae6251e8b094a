import { defaultPayloadConverter, type Payload, type PayloadConverter } from '@temporalio/common';

/** Stands in for a payload that is not JSON. It is valid as no signal's argument. */
const UNREADABLE = '(a payload that is not JSON)';

/**
 * The default converter throws on a payload that it cannot read. One such signal would then fail every later workflow
 * task, for good, since history keeps it.
 */
export const payloadConverter: PayloadConverter = {
  toPayload: (value) => defaultPayloadConverter.toPayload(value),
  fromPayload<T>(payload: Payload): T {
    try {
      return defaultPayloadConverter.fromPayload(payload);
    } catch {
      return UNREADABLE as T;
    }
  },
};
