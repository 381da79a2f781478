#!/usr/bin/env node
import { createRequire } from 'node:module';
import { bundleFor } from '../lib/fleet/bundles/choose.ts';

createRequire(import.meta.url)(`../helpers/${bundleFor(process.argv.slice(2))}.cjs`);
