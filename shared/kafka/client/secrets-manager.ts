// Imported on first use. Naming the exports here lets a bundler drop the rest of the package.
export { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager'
