import { EvercrewError, messageOf } from '../../protocol/errors.ts';
import { isRecord, type JsonObject } from '../../protocol/json.ts';
import { cut } from '../../protocol/text.ts';
import type { Audience } from '../skills/skill.ts';
import { Skill, type SkillContext, type SkillPlace } from '../skills/skill.ts';
import type { Listed } from './connection.ts';
import { skillNamer } from './names.ts';
import type { McpSettings, McpTool } from './options.ts';
import { inputsOf } from './schema.ts';
import type { Secrets } from './secrets.ts';

export interface Offer {
  tool: McpTool;
  skill: Skill;
}

export interface Server {
  settings: McpSettings;
  secrets: Secrets;
  call(tool: Listed, args: JsonObject, context: SkillContext): Promise<unknown>;
  warn(message: string): void;
}

/** Makes skills of the chosen tools. */
export function offersOf(list: Listed[], { settings, secrets, call, warn }: Server): Offer[] {
  const names = list.map(({ name }) => name);
  const skillName = skillNamer(settings.prefix, names);
  const known = new Set([...names, ...names.map(skillName)]);
  const guards = { needsApproval: settings.needsApproval, once: settings.once };
  for (const option of ['tools', 'needsApproval', 'once'] as const) {
    const choice = settings[option];
    const unknown = Array.isArray(choice) ? choice.filter((name) => !known.has(name)) : [];
    if (unknown.length === 0) continue;
    const has = cut(names.join(', ')) || 'none';
    // The name may be misspelt, or the tool renamed. Either way it must not run unguarded.
    if (option !== 'tools') guards[option] = true;
    const outcome = option === 'tools' ? '' : ' Until that is mended, it applies to them all.';
    warn(
      `"${option}" names ${unknown.join(', ')}, which the MCP server "${settings.name}" lacks. It has: ${has}.${outcome}`,
    );
  }

  function isChosen(option: 'tools' | 'once', tool: McpTool): boolean {
    const choice = option === 'tools' ? settings.tools : guards.once;
    if (typeof choice !== 'function') return isAmong(choice, tool);
    try {
      return Boolean(choice(tool));
    } catch (error) {
      const subject = `The "${option}" function of the MCP server "${settings.name}"`;
      throw new EvercrewError('SETUP', `${subject} failed for ${tool.name}: ${messageOf(error)}`);
    }
  }

  function isAmong(choice: boolean | string[], { name }: McpTool): boolean {
    return Array.isArray(choice) ? choice.includes(name) || choice.includes(skillName(name)) : choice;
  }

  return list.flatMap((listed) => {
    const description = [listed.description, listed.title].find((text) => typeof text === 'string') ?? '';
    const annotations = isRecord(listed.annotations) ? listed.annotations : {};
    const tool: McpTool = { name: listed.name, description: secrets.fromData(description), annotations };
    if (!isChosen('tools', tool)) return [];
    const rule = guards.needsApproval;
    const { approver, enabled } = settings;
    const skill = new Skill({
      name: skillName(tool.name),
      description: tool.description,
      inputs: inputsOf(listed.inputSchema),
      timeoutMs: settings.timeoutMs,
      once: isChosen('once', tool),
      needsApproval:
        typeof rule === 'function'
          ? (args: JsonObject, place: SkillPlace) => rule(args, { ...place, tool })
          : isAmong(rule, tool),
      approver,
      enabled: enabled && ((audience: Audience) => enabled({ ...audience, tool })),
      process: (args: JsonObject, context: SkillContext) => call(listed, args, context),
    });
    return [{ tool, skill }];
  });
}
