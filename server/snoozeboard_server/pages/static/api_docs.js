// Starts Swagger UI. Its validator is another host's, so it is turned off.

const domNode = document.getElementById("api");
SwaggerUIBundle({ domNode, url: domNode.dataset.description, validatorUrl: null, deepLinking: true });
