#include "$name.h"

#include <math.h>

typedef ${name}_real real;

enum { N_Z = $n_z, N_U = $n_u, N_W = $n_w, N_Y = $n_y, N_P = $n_p, WIDTH = $width };

/* A point is [z; u; w], with the operating parameters w. Derivatives are by [z; u] alone. */
enum { N_V = N_Z + N_U, N_POINT = N_V + N_W };

typedef enum { LINEAR, TANH, RELU, SIGMOID, SOFTPLUS } activation;

/* `rows` has each neuron's weights and then its bias, layer after layer. */
typedef struct {
    int layers;
    const int *sizes;
    const activation *kinds;
    const real *rows;
    const real *input_offset, *input_scale, *output_offset, *output_scale;
} network;

$constants
static real activate(activation kind, real a, real *slope)
{
    real h = a;
    *slope = 1;
    if (kind == TANH) {
        h = tanh$f(a);
        *slope = 1 - h * h;
    } else if (kind == RELU) {
        h = a < 0 ? 0 : a;
        *slope = (real)(a > 0);
    } else if (kind == SIGMOID) {
        h = (1 + tanh$f(a / 2)) / 2;
        *slope = h * (1 - h);
    } else if (kind == SOFTPLUS) {
        h = (a > 0 ? a : 0) + log1p$f(exp$f(-fabs$f(a)));
        *slope = (1 + tanh$f(a / 2)) / 2;
    }
    return h;
}

/* Add a network's output to `out`. If `by_v` is not null, the network is the scheduling map, and
 * that gets its derivative by [z; u]. */
static void add_network(const network *net, const real *input, real *out, real (*by_v)[N_V])
{
    real h[2][WIDTH], slopes[2][WIDTH][N_V];
    const real *row = net->rows;
    for (int layer = 0; layer < net->layers; layer++) {
        const int n_in = net->sizes[layer], from = layer % 2, to = 1 - from;
        const int is_last = layer == net->layers - 1;
        for (int i = 0; i < net->sizes[layer + 1]; i++, row += n_in + 1) {
            real sum = row[n_in], slope;
            for (int j = 0; j < n_in; j++) {
                sum += row[j] * (layer ? h[from][j]
                                       : (input[j] - net->input_offset[j]) / net->input_scale[j]);
            }
            sum = activate(net->kinds[layer], sum, &slope);
            if (is_last) {
                out[i] += net->output_offset[i] + net->output_scale[i] * sum;
            } else {
                h[to][i] = sum;
            }
            for (int c = 0; by_v && c < N_V; c++) {
                real total = layer ? 0 : row[c] / net->input_scale[c];
                for (int j = 0; layer && j < n_in; j++) {
                    total += row[j] * slopes[from][j][c];
                }
                if (is_last) {
                    by_v[i][c] = net->output_scale[i] * slope * total;
                } else {
                    slopes[to][i][c] = slope * total;
                }
            }
        }
    }
}
