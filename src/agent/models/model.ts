import { z } from 'zod';
import { EvercrewError } from '../../protocol/errors.ts';
import { parse } from '../../protocol/schemas/parse.ts';
import { cut } from '../../protocol/text.ts';
import { AnthropicOptions, LanguageModelOptions, type ModelOptions, OpenAIOptions, type Settings } from './options.ts';

/** A language model of the AI SDK, such as `google('…')` or `bedrock('…')`. */
export interface LanguageModel {
  readonly specificationVersion: 'v3' | 'v4';
  readonly provider: string;
  readonly modelId: string;
  doStream(options: never): PromiseLike<unknown>;
}

/** What an agent's `model` may be, alone or in a list of fallbacks. */
export type ModelChoice = string | Model | LanguageModel;

/** A plain name has no provider yet: the environment decides that when the model is used. */
interface Definition {
  provider?: 'openai' | 'anthropic' | LanguageModel;
  settings: Settings;
}

const DEFINITION = Symbol.for('evercrew.model');

/** A model and the settings to call it with. */
export class Model {
  readonly name: string;
  declare readonly [DEFINITION]: Definition;

  private constructor(name: string, definition: Definition) {
    this.name = name;
    // Not enumerable, so that printing an agent does not print its key.
    Object.defineProperty(this, DEFINITION, { value: definition });
  }

  /** A model at OpenAI, or on any server that speaks its Responses or Chat Completions. */
  static OpenAI(name: string, options: ModelOptions = {}): Model {
    return new Model(name, { provider: 'openai', settings: checked(name, OpenAIOptions, options) });
  }

  /** Claude, or a model on any server that speaks Anthropic's Messages. */
  static Anthropic(name: string, options: AnthropicOptions = {}): Model {
    return new Model(name, { provider: 'anthropic', settings: checked(name, AnthropicOptions, options) });
  }

  /** A language model of the AI SDK, with settings: `Model.from(google('…'), { temperature: 0 })`. */
  static from(model: LanguageModel, options: LanguageModelOptions = {}): Model {
    if (!isLanguageModel(model)) {
      throw new EvercrewError('SETUP', "Model.from() takes a language model of the AI SDK, such as google('…').");
    }
    const version = cut(String(model.specificationVersion), 20);
    if (version !== 'v3' && version !== 'v4') {
      throw new EvercrewError(
        'SETUP',
        `The model "${model.modelId}" has the AI SDK's specification ${version}, and evercrew takes v3 and v4. ` +
          'Install the release of its provider that goes with AI SDK 6 or 7.',
      );
    }
    const settings = checked(model.modelId, LanguageModelOptions, options);
    if (version === 'v3' && settings.reasoningEffort !== undefined) {
      throw new EvercrewError(
        'SETUP',
        `The model "${model.modelId}" has specification v3, which has no reasoningEffort. Set it in providerOptions.`,
      );
    }
    return new Model(model.modelId, { provider: model, settings });
  }

  /** @internal A model with further settings, which are not checked. */
  static of(choice: ModelChoice, settings: Settings = {}): Model {
    if (typeof choice === 'string') return new Model(choice, { settings });
    const model = isModel(choice) ? choice : Model.from(choice);
    const { provider, settings: own } = definitionOf(model);
    return new Model(model.name, { provider, settings: { ...own, ...settings } });
  }
}

function checked(name: string, schema: z.ZodType<Settings>, options: unknown): Settings {
  parse(z.string().min(1), name, "The model's name", 'SETUP');
  return parse(schema, options, `The settings of model "${name}"`, 'SETUP');
}

/** @internal */
export function definitionOf(model: Model): Definition {
  return model[DEFINITION];
}

export function isModelChoice(value: unknown): value is ModelChoice {
  return (typeof value === 'string' && value !== '') || isModel(value) || isLanguageModel(value);
}

function isModel(value: unknown): value is Model {
  return typeof value === 'object' && value !== null && DEFINITION in value;
}

function isLanguageModel(value: unknown): value is LanguageModel {
  const { specificationVersion, doStream, provider, modelId } = Object(value);
  const isNamed = typeof provider === 'string' && typeof modelId === 'string';
  return isNamed && specificationVersion !== undefined && typeof doStream === 'function';
}
