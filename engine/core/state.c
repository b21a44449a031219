/* See state.h. */
#include "core/state.h"

void
akv_describe_poison(AkvClient *client)
{
	const AkvError *cause = &client->store->poison;

	akv_describe(akv_client_error(client), AKV_POISONED, cause->os_error,
				 "the store stopped after a failure: %s", cause->message);
}

AkvStatus
akv_poison(AkvClient *client)
{
	AkvStore *store = client->store;

	akv_latch(&store->poison_latch);
	if (!store->poisoned)
	{
		store->poison = *akv_client_error(client);
		akv_set_shared(&store->poisoned, true);
	}
	akv_unlatch(&store->poison_latch);
	akv_describe_poison(client);
	return AKV_POISONED;
}

const AkvError *
akv_poison_cause(AkvStore *store)
{
	return akv_get_shared(&store->poisoned) ? &store->poison : NULL;
}

const AkvError *
akv_error(const AkvClient *client)
{
	return &client->pager.disk.error;
}

AkvStatus
akv_open_gate(AkvClient *client, AkvStatus status)
{
	akv_unpin_all(&client->pager);
	akv_gate_open(&client->store->gate);
	return status;
}

AkvStatus
akv_close_gate(AkvClient *client)
{
	akv_gate_close(&client->store->gate);

	AkvStatus status = akv_check_health(client);

	return status == AKV_OK ? status : akv_open_gate(client, status);
}
