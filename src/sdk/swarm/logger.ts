import { fromEnvironment } from './address.ts';

export const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof LEVELS)[number];
export type Logger = Record<LogLevel, (...parts: unknown[]) => void>;

export function reaches(level: LogLevel, threshold: LogLevel): boolean {
  return LEVELS.indexOf(level) >= LEVELS.indexOf(threshold);
}

/** Writes to standard error, from the level in `EVERCREW_LOG` up. */
export function createLogger(name: string): Logger {
  const setting = fromEnvironment('EVERCREW_LOG')?.toLowerCase();
  const threshold = LEVELS.find((level) => level === setting) ?? 'info';
  const at =
    (level: LogLevel) =>
    (...parts: unknown[]) => {
      if (setting !== 'silent' && reaches(level, threshold)) console.error('[%s] %s:', name, level, ...parts);
    };
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
