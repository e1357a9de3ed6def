/* The fair queue's promises about callbacks and buffers, over storage that the test answers for. */
#include <errno.h>
#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#include "backing/backing.h"
#include "backing/queue.h"

enum { BLOCK = 256 * KIB, FETCHES = 8 };

struct watched_fetch {
	struct fetch fetch;
	_Atomic ssize_t result;
	atomic_int answers, releases;
};

static struct backing_read *_Atomic started[FETCHES];
static sem_t answered;

static void start_read(struct backing_read *read)
{
	started[read->offset / BLOCK] = read;
}

static const struct backing_ops storage_ops = { .read = start_read };
static struct backing storage = { .ops = &storage_ops };
static struct backing_node node = { .backing = &storage };
static struct backing_file file = { .node = &node, .references = 1 };

static struct config config;
static struct queue *queue;
static struct fetcher *fetcher;
static struct flow *flow;
static struct watched_fetch fetches[FETCHES];

static void note_answer(struct fetch *fetch, ssize_t result)
{
	struct watched_fetch *watched = container_of(fetch, struct watched_fetch, fetch);
	fetcher->ops->promote(fetcher, fetch, flow);
	watched->result = result;
	watched->answers++;
	sem_post(&answered);
}

static void note_release(struct fetch *fetch)
{
	container_of(fetch, struct watched_fetch, fetch)->releases++;
}

static int set_up(void **state)
{
	config = (struct config){ .block = BLOCK, .bandwidth = -1, .latency = -1, .timeout = 600 };
	if (queue_create(&config, &queue) < 0)
		return -1;
	fetcher = queue_fetcher(queue);
	flow = fetcher->ops->flow_create(fetcher);
	for (size_t i = 0; i < FETCHES; i++) {
		started[i] = NULL;
		fetches[i] = (struct watched_fetch){
			.fetch = { &file, flow, i * BLOCK, BLOCK, .done = note_answer,
				   .released = note_release },
		};
	}
	return sem_init(&answered, 0, 0);
}

static int tear_down(void **state)
{
	if (!queue_stop(queue))
		return -1;
	fetcher->ops->flow_destroy(fetcher, flow);
	queue_destroy(queue);
	for (size_t i = 0; i < FETCHES; i++)
		if (fetches[i].answers > 1 || fetches[i].releases != fetches[i].answers)
			return -1;
	return file.references == 1 ? 0 : -1;
}

static void submit(size_t index)
{
	fetcher->ops->submit(fetcher, &fetches[index].fetch);
}

static void hand_back(size_t index, ssize_t result)
{
	started[index]->done(started[index], result);
}

static void results_and_errors_are_passed_on(void **state)
{
	submit(0);
	assert_int_equal(file.references, 2);
	hand_back(0, 100);
	submit(1);
	hand_back(1, -EIO);
	assert_int_equal(fetches[0].result, 100);
	assert_int_equal(fetches[1].result, -EIO);
}

static void a_buffer_stays_with_the_storage_after_a_timeout(void **state)
{
	submit(0);
	config.timeout = 0.01;
	queue_configure(queue, &config);
	sem_wait(&answered);
	assert_int_equal(fetches[0].result, -ETIMEDOUT);
	assert_int_equal(fetches[0].releases, 0);
	hand_back(0, BLOCK);
	assert_int_equal(fetches[0].result, -ETIMEDOUT);
}

static void a_promotion_may_come_before_the_submission(void **state)
{
	struct flow *unthrottled = fetcher->ops->flow_create(fetcher);
	fetcher->ops->flow_set(fetcher, flow, 1, 1);
	submit(0);
	hand_back(0, BLOCK);
	fetcher->ops->promote(fetcher, &fetches[1].fetch, unthrottled);
	fetcher->ops->flow_destroy(fetcher, unthrottled);
	submit(1);
	submit(2);
	assert_null(started[2]);
	hand_back(1, BLOCK);
}

static void stopping_fails_what_waits_and_what_comes_later(void **state)
{
	fetcher->ops->flow_set(fetcher, flow, 1, 1);
	submit(0);
	hand_back(0, BLOCK);
	submit(1);
	assert_true(queue_stop(queue));
	submit(2);
	assert_int_equal(fetches[1].result, -ESHUTDOWN);
	assert_int_equal(fetches[2].result, -ESHUTDOWN);
}

static void a_configured_cost_overrides_the_measured_one(void **state)
{
	struct link_cost measured = fetcher->ops->cost(fetcher);
	config.bandwidth = 7e6;
	queue_configure(queue, &config);
	assert_true(fetcher->ops->cost(fetcher).bandwidth == 7e6);
	assert_true(fetcher->ops->cost(fetcher).latency == measured.latency);
	config.latency = 0;
	config.bandwidth = -1;
	queue_configure(queue, &config);
	assert_true(fetcher->ops->cost(fetcher).bandwidth == measured.bandwidth);
	assert_true(fetcher->ops->cost(fetcher).latency == 0);
}

/* The last test: as in a mount, the queue is left to the process's exit. */
static void stopping_does_not_wait_for_stalled_storage(void **state)
{
	submit(0);
	assert_false(queue_stop(queue));
	assert_int_equal(fetches[0].result, -ESHUTDOWN);
	hand_back(0, BLOCK);
	assert_int_equal(fetches[0].answers, 1);
	assert_int_equal(fetches[0].releases, 0);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(results_and_errors_are_passed_on),
		TEST(a_buffer_stays_with_the_storage_after_a_timeout),
		TEST(a_promotion_may_come_before_the_submission),
		TEST(stopping_fails_what_waits_and_what_comes_later),
		TEST(a_configured_cost_overrides_the_measured_one),
		cmocka_unit_test_setup(stopping_does_not_wait_for_stalled_storage, set_up),
	};
	return cmocka_run_group_tests(tests, NULL, NULL);
}
