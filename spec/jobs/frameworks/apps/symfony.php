<?php
// A small Symfony application on the real Messenger. Its server is $argv[1], and its serializer $argv[2].

namespace App {
    foreach (['Messenger', 'Messenger/Bridge/Beanstalkd', 'Serializer', 'PropertyAccess', 'PropertyInfo', 'EventDispatcher'] as $part) {
        require_once "Symfony/Component/$part/autoload.php";
    }
    require_once 'Pheanstalk/autoload.php';

    class Address { function __construct(public string $city) {} }
    class Ping {}
    class Order {
        function __construct(private readonly string $note, protected ?Address $address = null, public array $items = []) {}
        function getNote() { return $this->note; }
        function getAddress() { return $this->address; }
    }
}

namespace {
    use Symfony\Component\Messenger as M;
    use Symfony\Component\Messenger\Bridge\Beanstalkd\Transport\BeanstalkdTransportFactory;

    function report($value) { echo json_encode($value, JSON_THROW_ON_ERROR), "\n"; }

    function locator($service) {
        return new class($service) implements Psr\Container\ContainerInterface {
            function __construct(private $service) {}
            function get(string $id) { return $this->service; }
            function has(string $id): bool { return true; }
        };
    }

    $serializer = $argv[2] === 'json' ? M\Transport\Serialization\Serializer::create() : new M\Transport\Serialization\PhpSerializer();
    $transport = (new BeanstalkdTransportFactory())->createTransport("beanstalkd://$argv[1]", [], $serializer);
    $bus = new M\MessageBus([
        new M\Middleware\AddBusNameStampMiddleware('messenger.bus.default'),
        new M\Middleware\SendMessageMiddleware(new M\Transport\Sender\SendersLocator(['*' => ['async']], locator($transport))),
    ]);

    /** Does what `messenger:consume --limit` does, with retries that have no delay. */
    function work($limit, $handler) {
        global $transport;
        $events = new Symfony\Component\EventDispatcher\EventDispatcher();
        $retries = locator(new M\Retry\MultiplierRetryStrategy(3, 0));
        $events->addSubscriber(new M\EventListener\AddErrorDetailsStampListener());
        $events->addSubscriber(new M\EventListener\SendFailedMessageForRetryListener(locator($transport), $retries));
        $events->addSubscriber(new M\EventListener\StopWorkerOnMessageLimitListener($limit));
        $bus = new M\MessageBus([new M\Middleware\HandleMessageMiddleware(new M\Handler\HandlersLocator(['*' => [$handler]]))]);
        (new M\Worker(['async' => $transport], new M\RoutableMessageBus(locator($bus), $bus), $events))->run();
    }
}
