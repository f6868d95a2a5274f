<?php
// A small Laravel application on the real queue, bus and worker. Its server is $argv[1].

// Queued closures use this trait of the full framework, which only adds ways to dispatch.
namespace Illuminate\Foundation\Bus { trait Dispatchable {} }

namespace App {
    foreach (['Queue', 'Bus', 'Events', 'Encryption', 'Mail', 'Notifications'] as $part) {
        require_once "Illuminate/$part/autoload.php";
    }
    require_once 'Pheanstalk/autoload.php';

    use Illuminate\Bus\{Batchable, Queueable};
    use Illuminate\Contracts\Queue\{ShouldBeEncrypted, ShouldQueue};
    use Illuminate\Queue\{InteractsWithQueue, SerializesModels};

    enum Status: string { case Paid = 'paid'; }
    class Address { function __construct(public string $city, private array $lines = []) {} }
    class User extends \Illuminate\Database\Eloquent\Model { protected $guarded = []; }

    class Invoice implements ShouldQueue {
        use Batchable, InteractsWithQueue, Queueable, SerializesModels;
        function __construct(public $to = null, protected $address = null, private $total = null) {}
        function handle() { report([$this->to, $this->address, $this->total]); }
    }

    class Typed implements ShouldQueue {
        use SerializesModels;
        function __construct(private readonly Address $address, protected Status $status, public \DateTime $due) {}
        function handle() { report([array_values((array) $this->address), $this->status, $this->due->format('c')]); }
    }

    class Base { private $secret = 'parent'; private $inherited = 'kept'; function inherited() { return $this->inherited; } }
    /** It leaves serializing to PHP. */
    class Plain extends Base implements ShouldQueue {
        function __construct(public readonly string $to, protected array $tags, private int $secret, private $delay = 0) {}
        function handle() { report([$this->to, $this->tags, $this->secret, $this->inherited()]); }
    }

    class Flaky implements ShouldQueue {
        function __construct(public $tries = null, public $backoff = null, public $retryUntil = null, public $maxExceptions = null) {}
        function handle() { throw new \RuntimeException('on purpose'); }
    }

    class Secret implements ShouldQueue, ShouldBeEncrypted {}
    class Listener implements ShouldQueue { function handle($event) { report($event); } }
    class Welcome extends \Illuminate\Mail\Mailable { public $name = 'Zoë'; }
    class Paid extends \Illuminate\Notifications\Notification { public $amount = 5; }

    class Mailer {
        function fire($job, $data) { report(['fire', $data]); $job->delete(); }
        function handle($job, $data) { report(['handle', $data]); $job->delete(); }
        function cancel($job, $data) { report(['cancel', $data]); $job->delete(); }
    }
}

namespace {
    use Illuminate\Contracts;

    function report($value) { echo json_encode($value, JSON_THROW_ON_ERROR), "\n"; }

    /** Only a closure in a file can be serialized. */
    function closure() { return fn () => 1; }

    $app = Illuminate\Container\Container::getInstance();
    $capsule = new Illuminate\Queue\Capsule\Manager($app);
    [$host, $port] = explode(':', $argv[1]);
    $capsule->addConnection(['driver' => 'beanstalkd', 'host' => $host, 'port' => (int) $port, 'queue' => 'default']);
    $queue = $capsule->getConnection();
    $events = (new Illuminate\Events\Dispatcher($app))->setQueueResolver(fn () => $capsule->getQueueManager());
    $bus = new Illuminate\Bus\Dispatcher($app, fn () => $queue);
    $app->instance(Contracts\Container\Container::class, $app);
    $app->instance(Contracts\Events\Dispatcher::class, $events);
    $app->instance(Contracts\Bus\Dispatcher::class, $bus);
    $app->instance(Contracts\Encryption\Encrypter::class, new Illuminate\Encryption\Encrypter(str_repeat('k', 16)));
    $events->listen(Illuminate\Queue\Events\JobFailed::class, fn ($event) => report(['failed' => $event->exception->getMessage()]));

    /** Does what `queue:work --stop-when-empty` does, with its default of one try. */
    function work($tube = 'default', $tries = 1) {
        global $capsule, $events, $queue;
        $errors = new class implements Contracts\Debug\ExceptionHandler {
            function report(Throwable $e) {}
            function shouldReport(Throwable $e) {}
            function render($request, Throwable $e) {}
            function renderForConsole($output, Throwable $e) {}
        };
        $worker = new Illuminate\Queue\Worker($capsule->getQueueManager(), $events, $errors, fn () => false);
        $options = new Illuminate\Queue\WorkerOptions(sleep: 0, maxTries: $tries);
        while ($queue->size($tube) > 0) $worker->runNextJob('default', $tube, $options);
    }
}
