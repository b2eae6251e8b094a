import { z } from 'zod';
import { Definition } from './schema.ts';

/** For editors, most of which read draft 7. pipeline.schema.json is a copy. */
export function pipelineSchema(): object {
  const schema = z.toJSONSchema(Definition, { target: 'draft-7', io: 'input' });
  return { $schema: schema.$schema, title: 'An evercrew pipeline', ...schema };
}
