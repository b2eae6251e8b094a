// Runs before the page is drawn, so that a chosen theme never flashes the other.
import { stored } from './api/storage.ts';

document.documentElement.dataset.theme = stored('theme') ?? 'system';
