/* Prints minus the square of its argument, summed over its ranks. Above 5, each rank notes its id and hangs. */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int count, char **words) {
    double a = atof(words[1]), own = -a * a, sum;
    int rank;
    if (a > 5 && chdir(getenv("FITMPI_MODEL_DIR")) == 0) {
        FILE *started = fopen("started", "a");
        fprintf(started, "%d\n", getpid());
        fclose(started);
        sleep(3600);
    }
    MPI_Init(&count, &words);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Reduce(&own, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0) printf("%.17g\n", sum);
    return MPI_Finalize();
}
