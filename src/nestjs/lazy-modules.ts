import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import type { NestModule } from './find-methods.js';

/**
 * Gives `check` each module that `loader` loads, with all that it imports. What `check` throws rejects the load. Nest
 * has no hook for that, so this wraps the `load` of the application's own loader.
 */
export function checkLazyModules(
  loader: LazyModuleLoader,
  modules: ModulesContainer,
  check: (loaded: NestModule[]) => void,
): void {
  // A test may have put a mock in its place.
  if (!(loader instanceof LazyModuleLoader)) return;
  const load = loader.load.bind(loader);
  loader.load = async (...args) => {
    const moduleRef = await load(...args);
    // Not all modules that are new, since another load may have failed or be halfway.
    const loaded = new Set(
      [...modules.values()].filter((each) => each.providers.get(ModuleRef)?.instance === moduleRef),
    );
    for (const { imports } of loaded) for (const imported of imports) loaded.add(imported);
    check([...loaded]);
    return moduleRef;
  };
}
