import type { z } from 'zod';
import type * as schemas from '../../../protocol/schemas/export.ts';

export type ChatExport = z.infer<typeof schemas.Export>;
export type ExportedJob = ChatExport['jobs'][number];
export type ExportedTurn = z.infer<typeof schemas.Turn>;
export type ExportedStep = z.infer<typeof schemas.Step>;
export type ExportedCall = z.infer<typeof schemas.Call>;
export type ExportedSteer = z.infer<typeof schemas.Steer>;

export const EXPORT_FORMAT = { format: 'evercrew-chat', version: 1 } as const;
